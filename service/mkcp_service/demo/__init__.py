"""The demo: a local broker, the daemon and a made-up stream of events, all on loopback."""
