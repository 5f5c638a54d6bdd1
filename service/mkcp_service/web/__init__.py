"""HTTP: health checks, metrics and a JSON API. Nothing here changes anything."""
