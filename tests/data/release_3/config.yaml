studies: [fitter.yaml]
