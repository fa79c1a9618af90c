"""What a user starts from: a folder, a draft study, artificial data."""
