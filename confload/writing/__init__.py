"""Result files and checkpoints, written atomically."""
