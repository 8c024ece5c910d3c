"""Telling people, through Apprise, when trouble begins and when it ends."""
