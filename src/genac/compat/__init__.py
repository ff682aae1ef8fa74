"""All that exists only to open what older releases stored."""
