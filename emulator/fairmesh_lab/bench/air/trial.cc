// Downloads along a forest, over ns-3's 802.11a in ad-hoc mode at 6 Mbit/s. ns3.py describes the input.
// Prints 1 if every router got its share in time and 0 if not, then the Mbit/s that arrived.
// The routes are fixed, so frames are relayed from radio to radio without an IP stack.
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>

#include <iostream>
#include <map>
#include <unordered_map>

using namespace ns3;

namespace {

constexpr int kPayloadBytes = 1400, kUdpIpBytes = 28, kEtherType = 0x0800;
constexpr double kPowerDbm = 16, kDecodedDbm = -82, kNoiseDbm = -94, kPathLossExponent = 3;
constexpr double kSensingRanges = 1.75;  // a sender holds others back this many times as far as it is decoded
constexpr double kWarmUpS = 0.5, kDeadlineS = 0.5;

double DecibelsOver(double distanceRatio) { return 10 * kPathLossExponent * std::log10(distanceRatio); }

// Makes each router's radio on a channel when it is first asked for.
class Radios {
  public:
    explicit Radios(double rangeM) {
        medium_.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
        medium_.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent", DoubleValue(kPathLossExponent),
                                   "ReferenceLoss", DoubleValue(kPowerDbm - kDecodedDbm - DecibelsOver(rangeM)));
        const DoubleValue power(kPowerDbm), sensed(kDecodedDbm - DecibelsOver(kSensingRanges));
        phy_.Set("TxPowerStart", power);
        phy_.Set("TxPowerEnd", power);
        phy_.Set("CcaSensitivity", sensed);
        phy_.Set("CcaEdThreshold", sensed);
        phy_.Set("RxSensitivity", DoubleValue(kNoiseDbm));  // what is too weak to sense still interferes
        phy_.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(kDecodedDbm));
        mac_.SetType("ns3::AdhocWifiMac");
        wifi_.SetStandard(WIFI_STANDARD_80211a);
        wifi_.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", StringValue("OfdmRate6Mbps"));
        Config::SetDefault("ns3::WifiMacQueue::MaxSize", StringValue("64p"));
    }

    Ptr<NetDevice> At(Ptr<Node> node, int channel) {
        auto& device = devices_[{node->GetId(), channel}];
        if (!device) {
            auto& medium = media_[channel];
            if (!medium) medium = medium_.Create();
            phy_.SetChannel(medium);
            device = wifi_.Install(phy_, mac_, node).Get(0);
        }
        return device;
    }

  private:
    YansWifiChannelHelper medium_;
    YansWifiPhyHelper phy_;
    WifiMacHelper mac_;
    WifiHelper wifi_;
    std::map<int, Ptr<YansWifiChannel>> media_;
    std::map<std::pair<uint32_t, int>, Ptr<NetDevice>> devices_;
};

struct Router {
    int parent, channel;  // -1 at a gateway
    double rateMbps;
    Ptr<NetDevice> radio, parentsRadio;
    int late = 0;

    double IntervalS() const { return kPayloadBytes * 8e-6 / rateMbps; }
};

class Trial {
  public:
    Trial(std::vector<Router> routers, double seconds, double share)
        : routers_(std::move(routers)), seconds_(seconds), share_(share) {}

    void Run() {
        for (size_t index = 0; index < routers_.size(); index++) {
            const Router& router = routers_[index];
            if (router.parent < 0) continue;
            router.radio->SetReceiveCallback(MakeCallback(&Trial::Arrive, this));
            if (router.rateMbps > 0)
                Simulator::Schedule(Seconds(router.IntervalS() * dice_->GetValue()), &Trial::Offer, this, index);
        }
        Simulator::Stop(Seconds(kWarmUpS + seconds_ + kDeadlineS));
        Simulator::Run();
        std::cout << served_ << ' ' << arrived_ * kPayloadBytes * 8e-6 / seconds_ << '\n';
    }

  private:
    bool Counting() const { return Now() >= Seconds(kWarmUpS) && Now() < Seconds(kWarmUpS + seconds_); }

    void Offer(int target) {
        auto packet = Create<Packet>(kPayloadBytes + kUdpIpBytes);
        targets_[packet->GetUid()] = target;
        if (Counting()) Simulator::Schedule(Seconds(kDeadlineS), &Trial::Check, this, packet->GetUid());
        Relay(packet, target, -1);
        // Jitter keeps the flows from locking step.
        Simulator::Schedule(Seconds(routers_[target].IntervalS() * dice_->GetValue(0.5, 1.5)), &Trial::Offer, this, target);
    }

    // One hop down from `holder`, or from the gateway if that is -1.
    void Relay(Ptr<Packet> packet, int target, int holder) {
        const Router* next = &routers_[target];
        while (next->parent != holder && routers_[next->parent].parent >= 0) next = &routers_[next->parent];
        next->parentsRadio->Send(packet, next->radio->GetAddress(), kEtherType);
    }

    bool Arrive(Ptr<NetDevice> radio, Ptr<const Packet> packet, uint16_t, const Address&) {
        const int here = radio->GetNode()->GetId();
        const auto entry = targets_.find(packet->GetUid());
        if (entry == targets_.end()) return true;
        if (entry->second != here) {
            Relay(packet->Copy(), entry->second, here);
        } else {
            targets_.erase(entry);
            arrived_ += Counting();
        }
        return true;
    }

    void Check(uint64_t packet) {
        const auto entry = targets_.find(packet);
        if (entry == targets_.end()) return;
        Router& router = routers_[entry->second];
        if (++router.late > (1 - share_) * seconds_ / router.IntervalS()) {
            served_ = false;
            Simulator::Stop();
        }
    }

    std::vector<Router> routers_;
    const double seconds_, share_;
    const Ptr<UniformRandomVariable> dice_ = CreateObject<UniformRandomVariable>();
    std::unordered_map<uint64_t, int> targets_;  // of the packets that have not arrived
    long arrived_ = 0;
    bool served_ = true;
};

}  // namespace

int main() {
    double rangeM, seconds, share;
    int seed;
    if (!(std::cin >> rangeM >> seconds >> share >> seed)) return 2;
    RngSeedManager::SetRun(seed);

    NodeContainer nodes;
    std::vector<Router> routers;
    Vector place;
    for (Router router; std::cin >> place.x >> place.y >> router.parent >> router.channel >> router.rateMbps;) {
        auto position = CreateObject<ConstantPositionMobilityModel>();
        position->SetPosition(place);
        nodes.Create(1);
        nodes.Get(routers.size())->AggregateObject(position);
        routers.push_back(router);
    }
    Radios radios(rangeM);
    for (size_t index = 0; index < routers.size(); index++) {
        Router& router = routers[index];
        if (router.parent < 0) continue;
        router.radio = radios.At(nodes.Get(index), router.channel);
        router.parentsRadio = radios.At(nodes.Get(router.parent), router.channel);
    }
    Trial(std::move(routers), seconds, share).Run();
    Simulator::Destroy();
}
