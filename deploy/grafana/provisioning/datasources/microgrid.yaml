# Written by `python -m deploy.grafana`.
apiVersion: 1
datasources:
- name: Microgrid
  uid: microgrid
  type: influxdb
  access: proxy
  url: $INFLUX_URL
  user: $INFLUX_USER
  secureJsonData:
    password: $INFLUX_PASSWORD
  jsonData:
    dbName: microgrid
    httpMode: POST
    timeInterval: 10s
