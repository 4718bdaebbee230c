# Has KEDA keep the StatefulSet of kubernetes.yaml at the size that the manager plans for the site "east".
# Prometheus must scrape the manager. Each pod needs --manager, --site and a --public-url of its own;
# on SIGTERM it then has its viewers moved before it stops. Use this file or hpa.yaml, not both.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: playahead
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: playahead}
  minReplicaCount: 2
  maxReplicaCount: 20
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown: {stabilizationWindowSeconds: 0} # the plan is damped already
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: max(playahead_fleet_desired_servers{site="east"})
        threshold: "1" # one pod for each server
        ignoreNullValues: "false" # a manager that is down must not shrink the site
