"""Kafka: clients, topics, and reading and writing them. Nothing here knows of the database."""
