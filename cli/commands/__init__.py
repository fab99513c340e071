"""One module a command or group of commands, each with a ``register(app)``."""
