# The service, in a namespace of its own. pool.yaml gives its account the rights that it needs.
apiVersion: v1
kind: Namespace
metadata:
  name: sandbox-front
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: sandbox-service
  namespace: sandbox-front
---
# The saved workspaces, which every replica has to reach. With S3_BUCKET set, leave this and its mount out.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: workspaces
  namespace: sandbox-front
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 10Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sandbox-service
  namespace: sandbox-front
spec:
  replicas: 2
  selector:
    matchLabels: { app: sandbox-service }
  template:
    metadata:
      labels: { app: sandbox-service }
    spec:
      serviceAccountName: sandbox-service
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        fsGroup: 65534
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: service
          image: sandbox-service:1.0 # Your image, which runs main.ts.
          env:
            - { name: NAMESPACE, value: sandboxes }
            - { name: WORKSPACES_FOLDER, value: /workspaces }
          ports:
            - { name: http, containerPort: 8080 }
            - { name: preview, containerPort: 8081 }
          readinessProbe:
            tcpSocket: { port: http }
            periodSeconds: 2
          resources:
            requests: { cpu: 100m, memory: 128Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: workspaces, mountPath: /workspaces }
      volumes:
        - { name: workspaces, persistentVolumeClaim: { claimName: workspaces } }
---
apiVersion: v1
kind: Service
metadata:
  name: sandbox-service
  namespace: sandbox-front
spec:
  selector: { app: sandbox-service }
  ports:
    - { name: http, port: 80, targetPort: http }
    - { name: preview, port: 81, targetPort: preview } # Route a domain of its own here. preview.ts says why.
---
# Whoever reaches the service can name any user, so only the namespace of your gateway may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-from-gateway
  namespace: sandbox-front
spec:
  podSelector:
    matchLabels: { app: sandbox-service }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: gateway }
