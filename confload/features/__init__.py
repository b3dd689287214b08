"""What a network shows without any load. Nothing here reads one, or imports torch."""
