"""The general link: hops and a setting -> overall channels -> rates -> value, written once in torch."""
