# A storage domain of three nodes, for Kubernetes 1.30 or later. Set the image and the origin, then:
#
#   kubectl create secret generic playahead \
#     --from-literal=domain-key="$(openssl rand -hex 32)" --from-literal=admin-token="$(openssl rand -hex 32)"
#   kubectl apply -f configs/kubernetes.yaml

# For players. Point an Ingress at it, or make it a LoadBalancer with externalTrafficPolicy: Local.
apiVersion: v1
kind: Service
metadata:
  name: playahead
spec:
  selector: {app.kubernetes.io/name: playahead}
  # A viewer who stays on one node finds the segments that it prefetched.
  sessionAffinity: ClientIP
  ports:
    - {name: http, port: 80, targetPort: http}
---
# For the nodes and Prometheus: this name resolves to every pod.
apiVersion: v1
kind: Service
metadata:
  name: playahead-peers
spec:
  clusterIP: None
  # Pods find each other before they take traffic.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: playahead}
  ports:
    - {name: admin, port: 8081, targetPort: admin}
    - {name: gossip-tcp, port: 7946, targetPort: gossip-tcp}
    - {name: gossip-udp, port: 7946, targetPort: gossip-udp, protocol: UDP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: playahead
spec:
  serviceName: playahead-peers
  replicas: 3
  podManagementPolicy: Parallel
  # In a rolling update, the domain settles before the next node leaves.
  minReadySeconds: 15
  selector:
    matchLabels: {app.kubernetes.io/name: playahead}
  template:
    metadata:
      labels: {app.kubernetes.io/name: playahead}
    spec:
      # Each service named playahead… would otherwise add PLAYAHEAD_* variables, which the node reads as settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pause before stopping, the drain, and time to save the model.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # A full cache has too many files to change their owner at every start.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: playahead}
      containers:
        - name: playahead
          image: registry.example.com/playahead:latest
          args:
            - serve
            - --origin=https://media.example.com
            # Below the claim's size, which also holds the session log and the model.
            - --cache-size=45GiB
            - --gossip=:7946
            - --join=playahead-peers
            - --drain-timeout=25s
            - --log-format=json
          env:
            - {name: PLAYAHEAD_ADMIN, value: ":8081"}
            - {name: PLAYAHEAD_ADMIN_TOKEN_FILE, value: /etc/playahead/admin-token}
            - {name: PLAYAHEAD_DOMAIN_KEY_FILE, value: /etc/playahead/domain-key}
            - name: PLAYAHEAD_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8081}
            - {name: gossip-tcp, containerPort: 7946}
            - {name: gossip-udp, containerPort: 7946, protocol: UDP}
          # Neither route needs the token.
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # The node serves on while balancers learn that it is going. The image has no shell to sleep in.
            preStop:
              sleep: {seconds: 10}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            # Go's memory limit follows this one. The page cache, which serves most hits, counts towards it too.
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /etc/playahead, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: playahead}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: playahead
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: playahead}
