"""What each column holds, decided from all of its values in all of the files, whatever their format."""
