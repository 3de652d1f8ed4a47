"""MQTT: the connection, the embedded broker, and what is published and read."""
