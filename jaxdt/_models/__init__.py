"""Each method's public function, beside the class of its result."""
