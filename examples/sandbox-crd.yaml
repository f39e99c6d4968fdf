# The resource that controller.ts looks after.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: sandboxes.example.com
spec:
  group: example.com
  scope: Namespaced
  names: { kind: Sandbox, plural: sandboxes }
  versions:
    - name: v1
      served: true
      storage: true
      subresources: { status: {} }
      additionalPrinterColumns:
        - { name: Pod, type: string, jsonPath: .status.pod }
      schema:
        openAPIV3Schema:
          type: object
          properties:
            status:
              type: object
              properties:
                pod: { type: string }
                ip: { type: string }
