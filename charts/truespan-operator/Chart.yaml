apiVersion: v2
name: truespan-operator
description: The operator that runs Truespan universes, and its custom resource definitions
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
