"""Routes from any router to any other."""
