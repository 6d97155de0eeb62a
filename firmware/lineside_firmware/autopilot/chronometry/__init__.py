"""Chronometry, which drives the train in PA. None of it is vital, because dynamic safety supervises it."""
