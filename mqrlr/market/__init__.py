"""From a distribution to money: prices, the best bid, its settlement and its schedule."""
