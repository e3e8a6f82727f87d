import jaxform as jf

jf.setup()
