"""HTTP: health checks, metrics, the fleet page and a JSON API. Nothing here changes anything."""
