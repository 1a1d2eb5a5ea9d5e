# A cluster for the dask-kubernetes operator: kubectl apply -f deploy/dask-cluster.yaml
# Push the image of deploy/Dockerfile where your cluster can pull it, and name it below.
# The secret `fairclust` holds the storage's keys. The scheduler is then reachable within the
# cluster only, at tcp://fairclust-scheduler:8786.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: fairclust
spec:
  worker:
    replicas: 4
    spec:
      containers:
        - name: worker
          image: fairclust:0.4.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          envFrom:
            - secretRef:
                name: fairclust
          resources:
            requests:
              cpu: "1"
              memory: 4Gi
            limits:
              memory: 4Gi
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: fairclust:0.4.0
          args: [dask, scheduler, --no-dashboard]
          envFrom:
            - secretRef:
                name: fairclust
          ports:
            - name: tcp-comm
              containerPort: 8786
              protocol: TCP
            - name: http-dashboard
              containerPort: 8787
              protocol: TCP
          readinessProbe:
            tcpSocket:
              port: tcp-comm
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: fairclust
        dask.org/component: scheduler
      ports:
        - name: tcp-comm
          protocol: TCP
          port: 8786
          targetPort: tcp-comm
        # The operator asks here before it retires workers. It answers without the dashboard too.
        - name: http-dashboard
          protocol: TCP
          port: 8787
          targetPort: http-dashboard
