"""What is known about pictures, on bare arrays."""
