"""The machinery below the methods: starts, the iteration, exchanges and the descent."""
