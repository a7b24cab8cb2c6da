# Kafka Connect in standalone mode, with Debezium's connector for PostgreSQL.
FROM maven:3.9-eclipse-temurin-17 AS build
WORKDIR /source
COPY pom.xml .
RUN mvn --batch-mode --quiet \
    org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies \
    -DoutputDirectory=/opt/connect


FROM eclipse-temurin:17-jre
COPY --from=build /opt/connect /opt/connect
COPY worker.properties connector.properties /etc/connect/
RUN install --directory --owner 9999 /data
USER 9999
CMD ["java", "-Xmx512m", "-classpath", "/opt/connect/*", \
    "org.apache.kafka.connect.cli.ConnectStandalone", \
    "/etc/connect/worker.properties", "/etc/connect/connector.properties"]
