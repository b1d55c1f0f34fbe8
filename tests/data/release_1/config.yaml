studies: [guided.yaml, proof.yaml, python.yaml, warm.yaml]
