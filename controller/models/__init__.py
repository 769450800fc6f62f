"""Physics and finance as plain numpy functions. They know nothing of a site."""
