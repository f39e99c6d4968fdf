# This is what the following command prints.
#   kube-idle-pool init sandbox -n sandboxes --image python:3.13-slim --service-account sandbox-front/sandbox-service
# Applying this sets the Pod Security level of the namespace, and deleting it deletes the namespace.
apiVersion: v1
kind: Namespace
metadata:
  name: sandboxes
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sandbox
  namespace: sandboxes
spec:
  podSelector:
    matchLabels:
      app: sandbox
  policyTypes:
    - Ingress
    - Egress
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: sandbox-front
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: sandbox
  namespace: sandboxes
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
  - apiGroups:
      - ''
    resources:
      - pods/portforward
    verbs:
      - create
      - get
  - apiGroups:
      - ''
    resources:
      - pods/exec
    verbs:
      - create
      - get
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: sandbox
  namespace: sandboxes
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: sandbox
subjects:
  - kind: ServiceAccount
    name: sandbox-service
    namespace: sandbox-front
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sandbox
  namespace: sandboxes
spec:
  minAvailable: 1000000
  selector:
    matchLabels:
      app: sandbox
      status: busy
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sandbox
  namespace: sandboxes
spec:
  replicas: 3
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 100%
      maxUnavailable: 50%
  selector:
    matchLabels:
      app: sandbox
      status: ready
  template:
    metadata:
      labels:
        app: sandbox
        status: ready
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 1
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        runAsGroup: 65534
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: sandbox
          image: python:3.13-slim
          command:
            - sh
            - '-c'
            - trap '' HUP INT QUIT TERM; sleep 0 || exit; while :; do command eval 'sleep 86400'; done
          workingDir: /workspace
          env:
            - name: HOME
              value: /workspace
          terminationMessagePath: /root/termination-log
          resources:
            requests:
              cpu: 50m
              memory: 128Mi
            limits:
              cpu: '1'
              memory: 512Mi
          volumeMounts:
            - name: workspace
              mountPath: /workspace
            - name: tmp
              mountPath: /tmp
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
      volumes:
        - name: workspace
          emptyDir:
            sizeLimit: 1Gi
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
