// Asks the daemon. Paths are relative, so that the page works under a proxy's prefix.

const TOKEN_KEY = "mkcp-token";
const PATIENCE_MS = 30_000;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(path, parameters = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(`api/${path}?${encoded(parameters)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({ error: `status ${response.status}` }));
  throw new Refusal(response.status, body.error);
}
