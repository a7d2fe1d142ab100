// node-opcua with its own way of reconnecting. Usage: node restart.js ENDPOINT PKI_FOLDER. It prints each value that it gets.
const opcua = require("node-opcua");

async function main([endpoint, rootFolder]) {
  const client = opcua.OPCUAClient.create({
    clientCertificateManager: new opcua.OPCUACertificateManager({ rootFolder }),
    connectionStrategy: { initialDelay: 200, maxDelay: 500 },
  });
  await client.connect(endpoint);
  const session = await client.createSession();
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 50, publishingEnabled: true });
  const health = { nodeId: "ns=2;s=Stacks.A.Health", attributeId: opcua.AttributeIds.Value };
  const item = await subscription.monitor(health, { queueSize: 1 }, opcua.TimestampsToReturn.Both);
  item.on("changed", (data) => console.log(`VALUE ${data.value.value}`));
}

main(process.argv.slice(2));
