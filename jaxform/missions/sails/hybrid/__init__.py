"""Kind `hybrid-establishment`: reaching a formation by one or two burns."""
