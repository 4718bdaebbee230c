# As keda.yaml, for a cluster that serves the manager's metrics as external metrics, as prometheus-adapter does.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: playahead
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: playahead}
  minReplicas: 2
  maxReplicas: 20
  behavior:
    scaleDown: {stabilizationWindowSeconds: 0} # the plan is damped already
  metrics:
    - type: External
      external:
        metric:
          name: playahead_fleet_desired_servers
          selector:
            matchLabels: {site: east}
        target: {type: AverageValue, averageValue: "1"} # one pod for each server
