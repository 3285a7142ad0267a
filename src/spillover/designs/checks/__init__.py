"""Design checks: could this design have given these data?"""
