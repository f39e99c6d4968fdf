# This is what the following command prints.
#   kube-idle-pool init worker -n workers --image ocr:1 --port 8080 --ready-path /ready --boot 7s
# Applying this sets the Pod Security level of the namespace, and deleting it deletes the namespace.
apiVersion: v1
kind: Namespace
metadata:
  name: workers
  labels:
    pod-security.kubernetes.io/enforce: baseline
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: worker
  namespace: workers
spec:
  podSelector:
    matchLabels:
      app: worker
  policyTypes:
    - Ingress
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: workers
          podSelector:
            matchExpressions:
              - key: status
                operator: NotIn
                values:
                  - ready
                  - busy
      ports:
        - port: 8080
          protocol: TCP
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: worker
  namespace: workers
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: worker
  namespace: workers
rules:
  - apiGroups:
      - ''
    resources:
      - pods
    verbs:
      - get
      - list
      - watch
      - patch
      - delete
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: worker
  namespace: workers
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: worker
subjects:
  - kind: ServiceAccount
    name: worker
    namespace: workers
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: worker
  namespace: workers
spec:
  minAvailable: 1000000
  selector:
    matchLabels:
      app: worker
      status: busy
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
  namespace: workers
spec:
  replicas: 3
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 100%
      maxUnavailable: 50%
  selector:
    matchLabels:
      app: worker
      status: ready
  template:
    metadata:
      labels:
        app: worker
        status: ready
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 5
      securityContext:
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: ocr:1
          ports:
            - name: http
              containerPort: 8080
          startupProbe:
            periodSeconds: 1
            httpGet:
              path: /ready
              port: http
            failureThreshold: 32
          readinessProbe:
            periodSeconds: 1
            httpGet:
              path: /ready
              port: http
          securityContext:
            allowPrivilegeEscalation: false
