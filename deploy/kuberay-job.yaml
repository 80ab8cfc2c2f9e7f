# One run on a cluster of its own, which KubeRay removes afterwards. See docs/clusters.md.
#
# Replace the image with one that you have built from the Dockerfile, with --build-arg RAY='ray[default]'.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: netsim-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: netsim
spec:
  # With --resume, a job that is created again goes on from the volume's last checkpoint.
  entrypoint: >-
    netsim run ieee118 --actors 8 --set run.split=trials --set run.trials=2000 --set run.cluster_wait=600
    --out /results/first --resume
  shutdownAfterJobFinishes: true
  activeDeadlineSeconds: 86400  # a job that hangs does not keep its machines for ever
  rayClusterSpec:
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        spec:
          securityContext: {fsGroup: 1000}  # the image's user may then write to the volume
          containers:
            - name: head
              image: registry.example/netsim:0.4.0
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim: {claimName: netsim-results}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example/netsim:0.4.0
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
