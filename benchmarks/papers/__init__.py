"""Every method on seeded cases of the papers' sizes."""
