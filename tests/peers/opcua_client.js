// An HMI on node-opcua.
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { say, serve } = require("./commands");

const [url, rootFolder, password] = process.argv.slice(2);
const FIELDS = [
  "EventId", "EventType", "ConditionName", "SourceName", "Message", "Severity", "Retain",
  "ActiveState.Id", "AckedState.Id", "SuppressedOrShelved", "Comment", "ClientUserId",
];
const plain = (value) =>
  Buffer.isBuffer(value) ? value.toString("hex")
  : value instanceof ua.NodeId ? value.toString()
  : value instanceof ua.LocalizedText ? value.text
  : value;

serve(async () => {
  const client = ua.OPCUAClient.create({
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    securityMode: password ? "SignAndEncrypt" : "None",
    securityPolicy: password ? "Basic256Sha256" : "None",
    connectionStrategy: { initialDelay: 200, maxDelay: 500, maxRetry: -1 },
    requestedSessionTimeout: 600000,
    transportTimeout: 120000,
  });
  client.on("connection_lost", () => say({ lost: true }));
  await client.connect(url);
  const user = password ? { type: ua.UserTokenType.UserName, userName: "hmi", password } : undefined;
  const session = await client.createSession(user);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    requestedMaxKeepAliveCount: 50,
    requestedLifetimeCount: 6000,
    publishingEnabled: true,
  });
  const monitor = (nodeId, attributeId, filter) =>
    subscription.monitor({ nodeId, attributeId }, { queueSize: 10, filter }, ua.TimestampsToReturn.Both);
  const page = (result) => ({
    status: result.statusCode.name,
    names: (result.references || []).map((reference) => reference.browseName.name),
    point: plain(result.continuationPoint),
  });
  return {
    async watch(node) {
      const item = await monitor(node, ua.AttributeIds.Value);
      item.on("changed", (data) => say({ value: data.value.value }));
    },
    async events(node) {
      const filter = ua.constructEventFilter(FIELDS, ua.ofType("AcknowledgeableConditionType"));
      const conditionId = { typeDefinitionId: "i=2782", attributeId: ua.AttributeIds.NodeId };
      filter.selectClauses.length = FIELDS.length;
      filter.selectClauses.push(new ua.SimpleAttributeOperand(conditionId));
      const item = await monitor(node, ua.AttributeIds.EventNotifier, filter);
      item.on("changed", (values) => {
        const pairs = [...FIELDS, "ConditionId"].map((name, i) => [name, plain(values[i].value)]);
        say({ event: { on: node, ...Object.fromEntries(pairs) } });
      });
    },
    async alarms() {
      const list = await ua.installAlarmMonitoring(session);
      while (!list.length) await new Promise((done) => setTimeout(done, 50));
      const found = list.alarms().map(({ fields }) => [fields.conditionName.value, fields.ackedState.id.value]);
      await ua.uninstallAlarmMonitoring(session);
      return found;
    },
    async endpoints(endpointUrl) {
      const found = await client.getEndpoints({ endpointUrl });
      return [...new Set(found.map((endpoint) => endpoint.endpointUrl))];
    },
    refresh: async () => (await ua.callConditionRefresh(session, subscription.subscriptionId)).name,
    acknowledge: async (condition, id, comment) =>
      (await session.acknowledgeCondition(condition, Buffer.from(id, "hex"), comment)).name,
    read: async (nodeId) => (await session.read({ nodeId })).value.value,
    async browse(nodeId, size) {
      session.requestedMaxReferencesPerNode = size;
      return page(await session.browse({ nodeId, browseDirection: "Forward", resultMask: 63 }));
    },
    next: async (point, release) => page(await session.browseNext(Buffer.from(point, "hex"), release)),
    republish: (number) =>
      new Promise((resolve) => {
        const request = { subscriptionId: subscription.subscriptionId, retransmitSequenceNumber: number };
        session.republish(request, (error) => resolve(String(error)));
      }),
  };
});
