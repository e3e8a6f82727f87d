"""Kind `sail-establishment`: reaching a formation by tilting the sails."""
