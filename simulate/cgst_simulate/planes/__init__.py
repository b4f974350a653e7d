"""What the paper's two iterations share: rows of sites, and threads that divide them."""
