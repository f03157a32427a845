"""One module per method, each holding a ``METHOD``; `pricing._registry` names them."""
