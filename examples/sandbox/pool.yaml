# The warm pods that users' code runs in. The service's Role covers every pod in this namespace, so keep others out.
apiVersion: v1
kind: Namespace
metadata:
  name: sandboxes
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sandbox
  namespace: sandboxes
spec:
  replicas: 3 # Idle pods only. Each session's pod comes on top.
  selector:
    matchLabels: { app: sandbox, status: ready }
  template:
    metadata:
      labels: { app: sandbox, status: ready }
    spec:
      # A container shares its node's kernel. For hostile code, name a runtime such as gVisor or Kata here.
      # runtimeClassName: gvisor
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 2
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: sandbox
          image: python:3.13-slim
          # A shell that waits also reaps the processes that a killed program leaves.
          command: [sh, -c, 'trap exit TERM; sleep 365d & wait']
          env:
            - { name: HOME, value: /workspace }
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { cpu: '1', memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: workspace, mountPath: /workspace }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: workspace, emptyDir: { sizeLimit: 256Mi } }
        - { name: tmp, emptyDir: { sizeLimit: 64Mi } }
---
# The only traffic is that of the previews, from the service. Commands, files and terminals go through the API server
# and the kubelet, so they need no rule. No policy stops traffic between a pod and its own node, and this one takes
# effect only if the cluster's network plugin enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-previews
  namespace: sandboxes
spec:
  podSelector: {} # With the Deployment's selector, the policy would stop covering a pod when it is claimed.
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: sandbox-front }
          podSelector:
            matchLabels: { app: sandbox-service }
      ports:
        - { port: 5173, protocol: TCP }
