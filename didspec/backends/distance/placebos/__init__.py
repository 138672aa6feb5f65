"""Placebos for rings and curve: the sites move elsewhere, or the event to an earlier date."""
