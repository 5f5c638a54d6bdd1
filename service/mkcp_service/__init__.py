"""The service. Its API is the command line, the topics and HTTP; its modules are private."""
