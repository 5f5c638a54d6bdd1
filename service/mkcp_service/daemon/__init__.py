"""The daemon: named tasks under one supervisor, which wire the store, the stream and the web."""
