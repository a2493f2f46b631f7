"""One folder for each thing that a user asks for. Its ``api`` module has the public function."""
