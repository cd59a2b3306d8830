# Scrapes one gateway. With several nodes, list each of them, and not their load balancer.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: meterpost
    authorization:
      credentials_file: admin.token
    static_configs:
      - targets: ["127.0.0.1:8080"]
