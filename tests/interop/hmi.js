// An HMI made of node-opcua. Usage: node hmi.js ENDPOINT PKI_FOLDER POLICY USER, with HMI_PASSWORD set.
// It prints a line of JSON for what it finds, then one for each notification, until the link is reported lost.
const opcua = require("node-opcua");

const [endpoint, rootFolder, policy, userName] = process.argv.slice(2);
const MEDIAN = "ns=2;s=Stacks.A.RUL.P50";
const report = (found) => console.log(`FOUND ${JSON.stringify(found)}`);
const shown = (data) => [data.value.value, data.statusCode.name];

async function variablesUnder(session, nodeId) {
  const { references } = await session.browse({ nodeId, referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 });
  const found = [];
  for (const child of references.filter((each) => each.nodeId.namespace === 2 && !each.nodeId.value.includes(".Conditions"))) {
    const isTag = child.nodeClass === opcua.NodeClass.Variable;
    found.push(...(isTag ? [child.nodeId.value] : await variablesUnder(session, child.nodeId)));
  }
  return found;
}

async function trend(session) {
  const historyReadDetails = new opcua.ReadRawModifiedDetails({
    isReadModified: false,
    startTime: new Date("2020-01-01"),
    endTime: new Date("2040-01-01"),
    numValuesPerNode: 4,
  });
  const values = [];
  let continuationPoint;
  do {
    const nodesToRead = [{ nodeId: MEDIAN, continuationPoint }];
    const request = new opcua.HistoryReadRequest({ historyReadDetails, nodesToRead, timestampsToReturn: opcua.TimestampsToReturn.Both });
    const [page] = (await session.historyRead(request)).results;
    values.push(...page.historyData.dataValues.map((data) => data.value.value));
    continuationPoint = page.continuationPoint;
  } while (continuationPoint?.length);
  return values;
}

async function means(session) {
  const [start, end] = [0, 4].map((hours) => new Date(1750000000250 + 3600e3 * hours));
  const result = await session.readAggregateValue({ nodeId: MEDIAN }, start, end, opcua.AggregateFunction.Average, 7200e3);
  return result.historyData.dataValues.map(shown);
}

async function acknowledgedAlarm(session) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const fields = ["EventId", "ConditionId", "ConditionName", "SourceName", "AckedState.Id", "ClientUserId"];
  const filter = opcua.constructEventFilter(fields, opcua.ofType("AlarmConditionType"));
  const events = { nodeId: "Server", attributeId: opcua.AttributeIds.EventNotifier };
  const item = await subscription.monitor(events, { queueSize: 10, filter }, opcua.TimestampsToReturn.Both);
  const done = new Promise((resolve, reject) =>
    item.on("changed", (values) => {
      const [eventId, conditionId, name, source, acknowledged, user] = values.map((each) => each.value);
      if (source !== "A") return;
      if (acknowledged) resolve([name, user]);
      else session.acknowledgeCondition(conditionId, eventId, "seen").then((code) => code.isGood() || reject(new Error(code.name)), reject);
    }),
  );
  await opcua.callConditionRefresh(session, subscription.subscriptionId);
  return done;
}

async function watch(session) {
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const filter = new opcua.DataChangeFilter({
    trigger: opcua.DataChangeTrigger.StatusValue,
    deadbandType: opcua.DeadbandType.Absolute,
    deadbandValue: 10,
  });
  const value = { nodeId: MEDIAN, attributeId: opcua.AttributeIds.Value };
  const item = await subscription.monitor(value, { queueSize: 20, filter }, opcua.TimestampsToReturn.Both);
  await new Promise((lost) =>
    item.on("changed", (data) => {
      report(shown(data));
      if (!data.statusCode.isGood()) lost();
    }),
  );
}

async function main() {
  const client = opcua.OPCUAClient.create({
    applicationName: "InteropHmi",
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy[policy],
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false }),
    connectionStrategy: { maxRetry: 0 },
  });
  await client.connect(endpoint);
  const session = await client.createSession({ type: opcua.UserTokenType.UserName, userName, password: process.env.HMI_PASSWORD });
  const tags = await variablesUnder(session, "ObjectsFolder");
  const values = await session.read(tags.map((tag) => ({ nodeId: new opcua.NodeId(opcua.NodeIdType.STRING, tag, 2) })));
  const analog = await opcua.readUAAnalogItem(session, MEDIAN);
  const write = { nodeId: MEDIAN, attributeId: opcua.AttributeIds.Value, value: { value: { dataType: "Double", value: 1 } } };
  report({
    tags: Object.fromEntries(tags.map((tag, place) => [tag, shown(values[place])])),
    unit: analog.engineeringUnits.displayName.text,
    range: [analog.engineeringUnitsRange.low, analog.engineeringUnitsRange.high],
    write: (await session.write(write)).name,
    trend: await trend(session),
    means: await means(session),
    acknowledged: await acknowledgedAlarm(session),
  });
  await watch(session);
  await session.close();
  await client.disconnect();
}

main().then(
  () => process.exit(0),
  (error) => {
    report({ error: error.message });
    process.exit(1);
  },
);
