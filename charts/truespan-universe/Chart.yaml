apiVersion: v2
name: truespan-universe
description: A Truespan universe and its zones. It needs the truespan-operator chart.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
