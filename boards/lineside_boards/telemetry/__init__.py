"""What a board tells a broker and Prometheus. It all runs in the service's process, never in the loop's."""
