// Numbers, amounts and times, as people read them.

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const rounded = formatter({ maximumFractionDigits: 2 });
const significant = formatter({ maximumSignificantDigits: 3 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 4 });

function number(value) {
  if (Math.abs(value) < 1) return significant(value);
  return rounded(Math.abs(value) < 100_000 ? value : Math.round(value));
}

const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;

const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

const shareOf = ({ used, capacity }) => (capacity ? used / capacity : 0);

/** Quantities carry no unit. Only a count of bytes is likely to be this large. */
function unitOf(amount) {
  const power = Math.min(Math.floor(Math.log2(amount) / 10), 6);
  return power >= 2
    ? { size: 1024 ** power, suffix: `${"MGTPE"[power - 2]}i` }
    : { size: 1, suffix: "" };
}

function quantity(amount, unit = unitOf(amount)) {
  return number(amount / unit.size) + unit.suffix;
}

function useOf({ used, capacity }) {
  const unit = unitOf(capacity);
  return `${number(used / unit.size)} of ${quantity(capacity, unit)}`;
}

function priceOf({ price, capacity }) {
  const inBytes = capacity >= 2 ** 30;
  return inBytes ? `${number(price * 2 ** 30)} per Gi` : `${number(price)} each`;
}

function ago(time) {
  const seconds = Math.max(0, (Date.now() - Date.parse(time)) / 1000);
  const units = [
    [86400, "day"],
    [3600, "hour"],
    [60, "minute"],
    [1, "second"],
  ];
  const [size, noun] = units.find(([least]) => seconds >= least) ?? [];
  return size ? `${counted(Math.floor(seconds / size), noun)} ago` : "just now";
}

const clockTime = (time) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

const copyNumber = (replica) => Number.isInteger(replica) && quiet(` copy ${replica}`);

const inWords = (code) => code.replaceAll("_", " ");
