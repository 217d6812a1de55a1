"""Text, HTML and charts for people. It knows nothing of where they are shown."""
