"""What holds for a kind of plant before anything is learned of one."""
