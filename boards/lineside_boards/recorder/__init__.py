"""The flight recorder: what each cycle read and drove, kept on disk, and played back."""
