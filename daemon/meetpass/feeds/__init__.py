"""Real-time feeds: each format comes down to the same events."""
